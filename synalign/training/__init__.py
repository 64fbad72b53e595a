"""The EM loop and the gradient loop, on Lightning."""
