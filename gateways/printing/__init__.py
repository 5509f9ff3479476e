"""Bills, receipts and notes as PDF: loaders make plain data, and the renderer typesets it."""
