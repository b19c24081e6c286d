"""What every report is made of: findings, figures, the page, visit quality and the methods text.

Runs in the analysis's main process, knows no study, and writes only into the report's folder.
"""
