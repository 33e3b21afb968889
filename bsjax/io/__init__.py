"""Tables, study files and saved results."""
