"""Google Cloud Speech v1, on the message types of the package google-cloud-speech."""
