"""The shipped forms. A question's `de` table has its German words."""
