"""What both pages share: who may ask, and how replies are made."""
