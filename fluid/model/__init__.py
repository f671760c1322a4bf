"""What a system is: arms, queues and arrival laws. Nothing here opens a file."""
