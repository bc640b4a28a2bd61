"""From a recording or a model to certified gains and triggers. docs/method.md has the proofs."""
