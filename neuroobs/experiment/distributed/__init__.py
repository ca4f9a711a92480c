"""The parts of the study `distributed-ekf`, on the splitter plant of Zeng, Liu, Zou and Yuan."""
