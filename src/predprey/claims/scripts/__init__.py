"""Write the script of a claim: its terms as the paper has them, then its proof or its witness."""
