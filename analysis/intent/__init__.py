"""Intentional or spontaneous pursuit? The analysis of Zhao et al. 2019."""
