"""The observer `distributed-ekf`: its local filters, and what it assumes of the splitter plant."""
