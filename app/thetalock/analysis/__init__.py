"""From session files to numbers, figures, reports and exports."""
