"""All that knows about arXiv:1805.11678 or about the pipeline. The library never imports this."""
