"""`microbayes floorplan`: a ROS map or a list of walls, as a module for `indoor`."""
