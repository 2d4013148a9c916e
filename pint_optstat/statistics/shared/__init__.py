"""The mathematics that several statistics rest on."""
