package vfs

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

const (
	spareSuffix    = ".spare"
	replacedSuffix = ".replaced"
	// reserveStep is the unit in which a reserved file grows. At least half of one is kept free.
	reserveStep = 16 << 10
)

// linker is an FS with hard links.
type linker interface{ Link(from, to string) error }

func (osFS) Link(from, to string) error { return os.Link(from, to) }

// WriteReserved is WriteFile for a small file that must still be written when the disk is full, and whose format
// allows trailing blanks. The file and a spare beside it are padded with those, and take turns: the spare is
// overwritten in place, and they swap names. A filesystem that copies on write may refuse even that.
// Only one writer may use a path at a time.
func WriteReserved(fsys FS, path string, data []byte, perm fs.FileMode) error {
	spare, replaced := path+spareSuffix, path+replacedSuffix
	if err := overwrite(fsys, spare, data, perm); err != nil {
		return err
	}
	// A second name keeps the old file's blocks, which any other writer would take if they were freed.
	_ = fsys.Remove(replaced)
	links, kept := fsys.(linker)
	kept = kept && links.Link(path, replaced) == nil
	if err := fsys.Rename(spare, path); err != nil {
		return err
	}
	if err := fsys.SyncDir(filepath.Dir(path)); err != nil {
		return err
	}
	if !kept || fsys.Rename(replaced, spare) != nil {
		_ = Reserve(fsys, path, perm) // else the next write finds room, or says why not
	}
	return nil
}

// Reserve sets aside the room for WriteReserved, and pads the file if it exists.
func Reserve(fsys FS, path string, perm fs.FileMode) error {
	var size int64
	if info, err := fsys.Stat(path); err == nil {
		size = info.Size()
		if err := pad(fsys, path, 0, perm, reserveStep); err != nil {
			return err
		}
	}
	return pad(fsys, path+spareSuffix, os.O_CREATE, perm, max(size, reserveStep))
}

func blanks(n int64) []byte { return bytes.Repeat([]byte{' '}, int(n)) }

// pad lengthens a file to size.
func pad(fsys FS, path string, flag int, perm fs.FileMode, size int64) error {
	file, err := fsys.OpenFile(path, os.O_WRONLY|os.O_APPEND|flag, perm)
	if err != nil {
		return err
	}
	info, err := fsys.Stat(path)
	if err == nil && info.Size() < size {
		if _, err = file.Write(blanks(size - info.Size())); err == nil {
			err = file.Sync()
		}
	}
	return errors.Join(err, file.Close())
}

// overwrite fills a file with data and blanks. It adds room for later if it can, and needs none if the data fits.
func overwrite(fsys FS, path string, data []byte, perm fs.FileMode) error {
	file, err := fsys.OpenFile(path, os.O_WRONLY|os.O_CREATE, perm)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := fsys.Stat(path)
	if err != nil {
		return err
	}
	size := max(info.Size(), int64(len(data)))
	if _, err := file.WriteAt(slices.Concat(data, blanks(size-int64(len(data)))), 0); err != nil {
		return err
	}
	if roomy := (int64(len(data)) + reserveStep*3/2) / reserveStep * reserveStep; size < roomy {
		_, _ = file.WriteAt(blanks(roomy-size), size)
	}
	return file.Sync()
}
