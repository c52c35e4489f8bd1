from dstar_lsp.server import main

main()
