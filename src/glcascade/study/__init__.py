"""The replication study: experiments, claim checks, plots and the paper. It needs glcascade[paper]."""
