"""Benchmarks: ratios against peers, measured side by side in one run. Peers come with glcascade[benchmark]."""
