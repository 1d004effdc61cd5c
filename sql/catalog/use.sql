USE {alias};
