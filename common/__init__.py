"""What agents and coordinator share: messages, transports, options, errors and sparse kernels."""
