package store

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"go.etcd.io/bbolt"
)

// Exists reports whether there is anything at path, or may be.
func Exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// create makes the file under a name of its own first, so that a half-made one is never taken for a damaged one.
func create(path string, owner []byte) error {
	draft, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".new")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(draft.Name()) }() // at worst a file stays that nothing reads
	if err := errors.Join(draft.Close(), format(draft.Name(), owner)); err != nil {
		return err
	}
	switch err := publish(draft.Name(), path); {
	case errors.Is(err, fs.ErrExist):
		return errors.New("another start of a node has just created it")
	case err != nil || runtime.GOOS == "windows":
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func format(path string, owner []byte) error {
	db, err := bbolt.Open(path, 0o600, nil)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		meta, err := tx.CreateBucket(metaBucket)
		if err != nil {
			return err
		}
		_, err = tx.CreateBucket(logBucket)
		return errors.Join(err, putNumber(meta, versionKey, 1), putNumber(meta, countKey, 0), meta.Put(ownerKey, seal(ownerKey, owner)))
	})
	return errors.Join(err, db.Close())
}

// publish gives draft the name path, unless that is taken. A rename would replace a file that another
// process has open, which would then write to a file without a name.
func publish(draft, path string) error {
	if err := os.Link(draft, path); err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	// This file system has no hard links, so take the name with an empty file first.
	claim, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(claim.Close(), os.Rename(draft, path)); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
