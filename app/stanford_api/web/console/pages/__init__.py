"""The console's pages and the actions of their forms, a module for each section."""
