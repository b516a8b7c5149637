package aof

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"picket/internal/vfs"
)

// Replay receives a log's contents, in order. An error from it stops the replay.
type Replay struct {
	// Snapshot must read one RDB from in, and nothing beyond it.
	Snapshot func(in *bufio.Reader) error
	// Command gets every command but SELECT, MULTI and EXEC. args is reused.
	// A transaction's commands come only if the whole of it is there.
	Command func(db int, args [][]byte) error
	// Progress, if set, is told before each read how many bytes of all the files have been read.
	Progress func(done, total int64) error
	// WholeFrames leaves out all of a torn frame, where otherwise its whole
	// commands are replayed. The position then stays exact.
	WholeFrames bool

	total int64
}

func (r Replay) advance(done int64) error {
	if r.Progress == nil {
		return nil
	}
	return r.Progress(done, r.total)
}

// Summary describes a replay.
type Summary struct {
	Files    []string
	Size     int64 // of the files that were read to their end
	Commands int64
	Frames   int64 // groups of commands whose checksum was verified

	// Position is the last one that the log states; its ReplID is empty if there
	// is none. Unless Exact, commands came after it, so the data is no longer that of its history.
	Position Position
	Exact    bool

	// Cut is the damage that was cut off, if any, and KeptAside the file that has those bytes, or NotKept why none does.
	Cut       *DamageError
	KeptAside string
	NotKept   error

	db int
}

// replayFiles stops at the first damage. Only the last file can be torn.
func replayFiles(fsys vfs.FS, paths []string, replay Replay) (Summary, error) {
	summary := Summary{Files: paths}
	files := make([]sizedFile, len(paths))
	for i, path := range paths {
		info, err := fsys.Stat(path)
		if err != nil {
			return summary, fmt.Errorf("a file of the append-only log is missing: %w", err)
		}
		files[i] = sizedFile{path, info.Size()}
		replay.total += info.Size()
	}
	var previous sizedFile
	for _, f := range files {
		if err := replayFile(fsys, f, previous, replay, &summary); err != nil {
			if damage, ok := errors.AsType[*DamageError](err); ok && summary.Size+f.size < replay.total {
				damage.Torn = false
			}
			return summary, err
		}
		summary.Size += f.size
		previous = f
	}
	return summary, nil
}

type sizedFile struct {
	path string
	size int64
}

func replayFile(fsys vfs.FS, f, previous sizedFile, replay Replay, summary *Summary) error {
	file, err := vfs.Open(fsys, f.path)
	if err != nil {
		return err
	}
	defer file.Close()
	s := scanner{sizedFile: f, file: file, previous: previous, replay: replay, summary: summary, openFrame: noFrame}
	summary.db = 0

	counted := &progressReader{in: file, report: func(n int64) error { return replay.advance(summary.Size + n) }}
	in := bufio.NewReaderSize(counted, int(min(f.size, readSize)))
	if start, _ := in.Peek(len("REDIS")); holdsSnapshot(f.path, string(start)) {
		if err := replay.Snapshot(in); err != nil {
			return fmt.Errorf("%s: %w", f.path, err)
		}
		s.offset = counted.n - int64(in.Buffered())
	}
	return s.run()
}

// holdsSnapshot goes by a file's first bytes and, unless they are commands, by its
// name: a snapshot that has been emptied or zeroed must not pass for a log with nothing in it.
func holdsSnapshot(path, start string) bool {
	commands := strings.HasPrefix(start, "*") || strings.HasPrefix(start, "#")
	return start == "REDIS" || start == "VALKE" || !commands && strings.HasSuffix(path, baseSuffix)
}

type progressReader struct {
	in     io.Reader
	n      int64
	report func(int64) error
}

func (r *progressReader) Read(p []byte) (int, error) {
	if err := r.report(r.n); err != nil {
		return 0, err
	}
	n, err := r.in.Read(p)
	r.n += int64(n)
	return n, err
}

// Check replays a manifest's files, or a single file, and changes nothing. Damage is a *DamageError.
func Check(fsys vfs.FS, path string, replay Replay) (Summary, error) {
	fsys = cmp.Or(fsys, OS)
	paths := []string{path}
	if filepath.Ext(path) == ".manifest" {
		m, err := readManifest(fsys, path)
		if err != nil {
			return Summary{}, err
		}
		paths = m.paths(filepath.Dir(path))
	}
	return replayFiles(fsys, paths, replay)
}

// ErrManifest is wrapped by the error for a manifest that makes no sense.
var ErrManifest = errors.New("invalid manifest")

func readManifest(fsys vfs.FS, path string) (manifest, error) {
	text, err := vfs.ReadFile(fsys, path)
	if err != nil {
		return manifest{}, err
	}
	m, err := parseManifest(text)
	if err != nil {
		return m, fmt.Errorf("%w %s: %w", ErrManifest, path, err)
	}
	return m, nil
}

func (m manifest) paths(folder string) []string {
	var paths []string
	for _, p := range m.parts() {
		paths = append(paths, filepath.Join(folder, p.name))
	}
	return paths
}

// Repair cuts a log at the damage that Check found. It first copies each file
// that it will change, and returns the copies' paths. Files after the damaged
// one are emptied, as their commands would apply to data that is no longer there.
func Repair(fsys vfs.FS, summary Summary, damage *DamageError) (originals []string, err error) {
	fsys = cmp.Or(fsys, OS)
	unlock, err := lockAll(fsys, filepath.Dir(damage.Path), filepath.Base(damage.Path))
	if err != nil {
		return nil, err
	}
	defer unlock()
	// From the last file back, so that an interrupted repair still shows its damage.
	for i := len(summary.Files) - 1; i >= 0; i-- {
		at := &DamageError{Path: summary.Files[i], frame: noFrame}
		if at.Path == damage.Path {
			at = damage
		}
		original, err := copyAside(fsys, at.Path, 0, ".original")
		if err != nil {
			return originals, err
		}
		originals = append(originals, original)
		if err := cutFile(fsys, at); err != nil || at == damage {
			return originals, err
		}
	}
	return originals, nil
}

// lockAll takes the lock of each log in a folder that file may belong to.
func lockAll(fsys vfs.FS, folder, file string) (unlock func(), err error) {
	var held []io.Closer
	unlock = func() {
		for _, lock := range held {
			_ = lock.Close()
		}
	}
	for i := range len(file) + 1 {
		path := filepath.Join(folder, file[:i]+lockSuffix)
		if i < len(file) && file[i] != '.' || !exists(fsys, path) {
			continue
		}
		lock, err := fsys.Lock(path)
		if err != nil {
			unlock()
			return nil, fmt.Errorf("stop the server first: %w", err)
		}
		held = append(held, lock)
	}
	return unlock, nil
}

func exists(fsys vfs.FS, path string) bool {
	_, err := fsys.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// copyAside copies a file from an offset on to a name that is not yet taken.
func copyAside(fsys vfs.FS, path string, from int64, suffix string) (string, error) {
	info, err := fsys.Stat(path)
	if err != nil {
		return "", err
	}
	file, err := vfs.Open(fsys, path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	aside := path + suffix
	for n := 2; ; n++ {
		if _, err := fsys.Stat(aside); err != nil {
			break
		}
		aside = fmt.Sprintf("%s%s-%d", path, suffix, n)
	}
	return aside, vfs.Replace(fsys, aside, info.Mode().Perm(), func(w io.Writer) error {
		_, err := io.Copy(w, io.NewSectionReader(file, from, info.Size()-from))
		return err
	})
}

// cutFile truncates first and then voids the header of a frame that lost its
// end. After a crash between the two, the frame is found torn again.
func cutFile(fsys vfs.FS, at *DamageError) error {
	file, err := fsys.OpenFile(at.Path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := file.Truncate(at.Offset); err != nil {
		return err
	}
	if err := file.Sync(); err != nil || at.frame == noFrame {
		return err
	}
	if _, err := file.WriteAt([]byte(voidLetter), at.frame+voidLetterAt); err != nil {
		return err
	}
	return file.Sync()
}
