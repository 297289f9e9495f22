"""The methods that oSSMF is compared with. None of them is part of the package."""
