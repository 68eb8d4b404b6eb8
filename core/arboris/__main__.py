from arboris.cli import main

raise SystemExit(main())
