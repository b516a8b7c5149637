// Package filecheck verifies and summarises snapshots and append-only logs, for `picket check`.
package filecheck

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/rs/zerolog"

	"picket/aof"
	"picket/internal/vfs"
	"picket/rdb"
	"picket/server"
)

// ErrDamaged is wrapped by the errors that are a verdict on the file, not a failure to read it.
var ErrDamaged = errors.New("not sound")

// Options are the settings of a check.
type Options struct {
	// Fix cuts a damaged append-only log at the damage, and keeps the original.
	Fix bool
	// Strict fails a log with a torn end, which a start cuts off by itself.
	Strict bool
	// Largest is how many of the largest keys to list.
	Largest int
	// Progress is told often how many bytes have been read.
	Progress func(done, total int64)
	// NoLoad leaves out the trial load, which takes as much memory as a server would.
	NoLoad bool
	// Databases is the server's setting, or 0 for as many as the file needs.
	Databases int
	// Log gets what a server would log during the load.
	Log zerolog.Logger
}

// Run checks an RDB, an append-only file, a manifest or the folder that holds one, and writes a summary to out.
func Run(ctx context.Context, path string, opts Options, out io.Writer) error {
	path, err := resolve(path)
	if err != nil {
		return err
	}
	contents := newTally(opts.Largest, out)
	summary, err := scan(ctx, path, contents, opts)
	contents.write(out)
	writeLogSummary(out, summary)
	if damage, damaged := errors.AsType[*aof.DamageError](err); damaged {
		err = handleDamage(out, summary, damage, opts)
	}
	switch {
	case errors.Is(err, rdb.ErrCorrupt), errors.Is(err, rdb.ErrChecksum), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%w: %w; a snapshot cannot be repaired, so restore it from a backup or a replica", ErrDamaged, err)
	case errors.Is(err, rdb.ErrUnsupported), errors.Is(err, os.ErrNotExist), errors.Is(err, aof.ErrManifest):
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	case err != nil:
		return err
	case contents.foreign > 0:
		return fmt.Errorf("%s is %w for Picket, which cannot hold what is listed above (%d in all); remove that on the server "+
			"that wrote the file, then save or rewrite it", path, ErrDamaged, contents.foreign)
	case opts.NoLoad:
		fmt.Fprintf(out, "%s is sound in its structure. It was not loaded.\n", path)
		return nil
	}
	if err := tryLoad(ctx, path, contents.lastDB, opts, out); err != nil {
		return err
	}
	fmt.Fprintf(out, "%s is sound.\n", path)
	return nil
}

// scan reads the files to their end, and keeps none of the data.
func scan(ctx context.Context, path string, contents *tally, opts Options) (aof.Summary, error) {
	replay := aof.Replay{
		Snapshot: contents.readSnapshot,
		Command:  contents.countCommand,
		Progress: func(done, total int64) error {
			opts.Progress(done, total)
			return ctx.Err()
		},
	}
	if filepath.Ext(path) != ".rdb" {
		return aof.Check(vfs.OS, path, replay)
	}
	// As a server does, stop at the snapshot's end, whatever follows it.
	errEnd := errors.New("end of the snapshot")
	replay.Snapshot = func(in *bufio.Reader) error { return cmp.Or(contents.readSnapshot(in), errEnd) }
	summary, err := aof.Check(vfs.OS, path, replay)
	if _, damaged := errors.AsType[*aof.DamageError](err); err == nil || damaged {
		return summary, fmt.Errorf("%s is %w: it does not start with an RDB header", path, ErrDamaged)
	} else if errors.Is(err, errEnd) {
		return summary, nil
	}
	return summary, err
}

func tryLoad(ctx context.Context, path string, lastDB int, opts Options, out io.Writer) error {
	// A database costs memory even when it is empty, so a file's word is good only up to a point.
	const usual, credible = 16, 4096
	databases := cmp.Or(opts.Databases, min(max(lastDB+1, usual), credible))
	if opts.Databases == 0 && lastDB >= usual {
		fmt.Fprintf(out, "A server needs the setting \"databases %d\", or more, to load this.\n", lastDB+1)
	}
	cfg, err := server.ParseConfig("--databases", strconv.Itoa(databases), "--save", "")
	if err != nil {
		return err
	}
	err = server.TryLoad(ctx, cfg, path, opts.Log)
	if damage, damaged := errors.AsType[*aof.DamageError](err); damaged && damage.Torn { // the scan has said so
		return nil
	}
	if _, unreadable := errors.AsType[*fs.PathError](err); err == nil || unreadable || ctx.Err() != nil {
		return err
	}
	return fmt.Errorf("%s is %w: a server would refuse it: %w", path, ErrDamaged, err)
}

// resolve finds the manifest in a folder.
func resolve(path string) (string, error) {
	info, err := os.Stat(path)
	if err != nil || info.Mode().IsRegular() {
		return path, err
	}
	names, err := vfs.OS.List(path)
	if err != nil {
		return "", err
	}
	var manifests []string
	for _, name := range names {
		if filepath.Ext(name) == ".manifest" {
			manifests = append(manifests, name)
		}
	}
	if len(manifests) != 1 {
		return "", fmt.Errorf("%s is a folder with %d manifests; name the file to check", path, len(manifests))
	}
	return filepath.Join(path, manifests[0]), nil
}

func handleDamage(out io.Writer, summary aof.Summary, damage *aof.DamageError, opts Options) error {
	var dropped int64
	for i := len(summary.Files) - 1; i >= 0; i-- {
		if info, err := os.Stat(summary.Files[i]); err == nil {
			dropped += info.Size()
		}
		if summary.Files[i] == damage.Path {
			break
		}
	}
	dropped -= damage.Offset
	switch {
	case damage.Offset == 0 && len(summary.Files) == 1 && !damage.Torn && !looksLikeLog(damage.Path):
		return fmt.Errorf("%s is %w: it is neither an RDB nor an append-only file", damage.Path, ErrDamaged)
	case !opts.Fix && damage.Torn && !opts.Strict:
		fmt.Fprintf(out, "%v.\nA server cuts such an end (%d bytes) by itself, unless aof-load-truncated is no. So does --fix.\n", damage, dropped)
		return nil
	case !opts.Fix && damage.Torn:
		return fmt.Errorf("%w: %w; a server cuts such an end (%d bytes) by itself, and so does --fix", ErrDamaged, damage, dropped)
	case !opts.Fix:
		return fmt.Errorf("%w: %w; --fix would drop the %d bytes from there on, and keep the original", ErrDamaged, damage, dropped)
	}
	originals, err := aof.Repair(vfs.OS, summary, damage)
	if err != nil {
		return fmt.Errorf("cannot repair %s: %w", damage.Path, err)
	}
	fmt.Fprintf(out, "%v.\nRepaired: dropped the %d bytes from there on. Original kept as %s.\n", damage, dropped, strings.Join(originals, " and "))
	return nil
}

// looksLikeLog keeps --fix from emptying a file that was named by mistake.
func looksLikeLog(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	first, _ := bufio.NewReader(file).ReadByte()
	return first == '*' || first == '#' || filepath.Ext(path) == ".aof"
}

func writeLogSummary(out io.Writer, s aof.Summary) {
	if s.Frames > 0 {
		fmt.Fprintf(out, "Checksums verified: %d groups of commands\n", s.Frames)
	}
	if s.Exact && s.Position.ReplID != "" {
		fmt.Fprintf(out, "Replication position at the end: %s, offset %d\n", printable(s.Position.ReplID), s.Position.Offset)
	}
}
