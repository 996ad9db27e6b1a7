"""Tooling: the command line, running notebooks, and their pages. Nothing here computes a result.

==================  =============================================================================
The command line    `cli`; each ``cli_*`` module registers its own subcommands
Running notebooks   `execute`, `kernel`, `profiles`, `manifest`, `handout`
Pages               ``page_*``, with the templates in ``resources``
The commands' work  `analyze`, `reproduce`, `verify`; `sweep` with ``sweep_*``
==================  =============================================================================
"""
