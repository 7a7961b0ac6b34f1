"""The processors that an .mpy file can be for, as mpy-cross names them."""

# In the order of their numbers in py/persistentcode.h.
ARCHITECTURES = (
    None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp",
    "xtensa", "xtensawin", "rv32imc", "rv64imc",
)  # fmt: skip
