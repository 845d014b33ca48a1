"""Several series together: panels, their dependence, and the risk of portfolios."""
