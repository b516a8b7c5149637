package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"picket/internal/filecheck"
)

func newCheckCommand() *cobra.Command {
	var opts filecheck.Options
	cmd := &cobra.Command{
		Use:   "check <rdb | aof | manifest>",
		Short: "Verify and summarise a snapshot or an append-only log",
		Long: `Reads a file from Picket, Redis or Valkey to its end, verifies its structure and checksums, and
lists its keys by type, its largest keys and its commands. A manifest, or the folder that holds
one, stands for all the files of a log.

It lists every key and command that Picket cannot hold, such as JSON or a search index. If there is
none, it loads the data as a server's start would, which takes as much memory as that server.

Exit status: 0 if the file is sound or was repaired, 1 if it is not, 2 if it could not be checked.`,
		Example: `  picket check dump.rdb
  picket check --fix appendonlydir/appendonly.aof.manifest`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 {
				return &exitError{code: 2, err: fmt.Errorf("name one file to check; see %q", cmd.CommandPath()+" --help")}
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			opts.Strict = opts.Strict || calledAsRedis(cmd.Context())
			opts.Progress = reportEverySecond(cmd.ErrOrStderr())
			opts.Log = zerolog.New(zerolog.ConsoleWriter{Out: cmd.ErrOrStderr(), NoColor: true, PartsOrder: []string{zerolog.MessageFieldName}}).Level(zerolog.InfoLevel)
			err := filecheck.Run(cmd.Context(), args[0], opts, cmd.OutOrStdout())
			if err != nil && !errors.Is(err, filecheck.ErrDamaged) {
				return &exitError{code: 2, err: err}
			}
			return err
		},
	}
	cmd.Flags().BoolVar(&opts.Fix, "fix", false, "cut a damaged append-only log at the damage, and keep a copy of the original")
	cmd.Flags().BoolVar(&opts.Strict, "strict", false, "fail a log with a torn end, which a start would cut off")
	cmd.Flags().IntVar(&opts.Largest, "largest", 10, "how many of the largest keys to list")
	cmd.Flags().BoolVar(&opts.NoLoad, "no-load", false, "check and list in little memory, without the trial load")
	cmd.Flags().IntVar(&opts.Databases, "databases", 0, "the server's databases setting (default: as many as the file needs, up to 4096)")
	return cmd
}

func reportEverySecond(out io.Writer) func(done, total int64) {
	last := time.Now()
	return func(done, total int64) {
		if time.Since(last) >= time.Second && total > 0 {
			last = time.Now()
			fmt.Fprintf(out, "Read %d of %d MB (%d%%)\n", done/1e6, total/1e6, 100*done/total)
		}
	}
}
