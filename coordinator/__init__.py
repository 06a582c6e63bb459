"""The coordinator: consensus, the coupled step, stopping and safeguards. It holds no grid table."""
