"""Accelerated failure times: log(time) = linear predictor + scale * error."""
