"""The studies of Giertych, Williams and Ghosh (arXiv:2412.10544), as drivers over cpme."""
