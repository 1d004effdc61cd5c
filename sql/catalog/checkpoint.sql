CHECKPOINT {alias};
