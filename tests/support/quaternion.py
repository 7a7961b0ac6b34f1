"""A model whose Q is singular: a quaternion's noise lies across it."""

QUATERNION = """
def turn(q, u, dt, p):
    w, x, y, z = q
    a, b, c = [0.5 * dt * rate for rate in u]
    q = w - a * x - b * y - c * z, x + a * w + c * y - b * z, y + b * w + a * z - c * x, z + c * w + b * x - a * y
    size = sqrt(sum(v * v for v in q))
    return [v / size for v in q]
def across(q, u, dt, p):
    size = sum(v * v for v in q)
    return [[1e-6 * (size * p.share * (i == k) - q[i] * q[k]) for k in range(4)] for i in range(4)]
"""  # noqa: E501
ATTITUDE = """Model(states=tuple("wxyz"), inputs=tuple("abc"), move=turn, Q=across, x=[1, 0, 0, 0],
    P=[1e-4] * 4, parameters={"share": 1.0}, sensors=Sensor("r", lambda q, k, p: q[1], R=1))"""
