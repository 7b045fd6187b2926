"""Binary segmentation as batched scans: the part that all array backends share."""
