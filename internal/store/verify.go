package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io/fs"
	"os"
	"runtime/debug"

	"go.etcd.io/bbolt"
)

// verify opens s read-only and checks every page and record. bbolt trusts its file, and on a bad one
// it may panic or read outside its mapping, so both are caught here.
func (s *Store) verify() (err error) {
	if err := verifyMetaPages(s.path); err != nil {
		return err
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%w: %v", ErrDamaged, r)
		}
	}()
	if err := s.open(&bbolt.Options{ReadOnly: true, PreLoadFreelist: true}); err != nil {
		return err
	}
	var count uint64
	if err := s.db.View(func(tx *bbolt.Tx) (err error) {
		count, err = s.readMeta(tx)
		return err
	}); err != nil {
		return err
	}
	var last Key
	found := uint64(0)
	if err := s.Each(func(r Record) error {
		if found++; found > 1 && cmp.Or(cmp.Compare(r.Instance, last.Instance), cmp.Compare(r.Slot, last.Slot)) <= 0 {
			return fmt.Errorf("%w: its records are out of order", ErrDamaged)
		}
		last = r.Key
		return nil
	}); err != nil {
		return err
	}
	if found != count {
		return fmt.Errorf("%w: it has %d records, and %d were written", ErrDamaged, found, count)
	}
	return s.db.View(func(tx *bbolt.Tx) (first error) {
		for err := range tx.Check() {
			first = cmp.Or(first, fmt.Errorf("%w: %w", ErrDamaged, err))
		}
		return first
	})
}

func (s *Store) readMeta(tx *bbolt.Tx) (count uint64, _ error) {
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return 0, fmt.Errorf("%w, or is not a Lockstep store", ErrDamaged)
	}
	version, hasVersion := getNumber(meta, versionKey)
	if hasVersion && version != Version {
		return 0, fmt.Errorf("the store has format version %d, and this release reads version %d", version, Version)
	}
	count, hasCount := getNumber(meta, countKey)
	owner, hasOwner := unseal(ownerKey, meta.Get(ownerKey))
	if !hasVersion || !hasCount || !hasOwner || tx.Bucket(logBucket) == nil {
		return 0, fmt.Errorf("%w: its header is not whole", ErrDamaged)
	}
	s.Owner = owner
	return count, nil
}

// verifyMetaPages needs both of bbolt's meta pages to be sound. bbolt itself falls back on the older
// one without a word, and a node that forgot its last write could send a second value on a channel.
func verifyMetaPages(path string) error {
	const header, pageSizeAt, pagesAt, sumAt, length = 16, 8, 40, 56, 64
	f, err := os.Open(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	defer func() { _ = f.Close() }() // only read from
	offset := int64(0)
	for range 2 {
		meta, sum := make([]byte, length), fnv.New64a()
		_, err := f.ReadAt(meta, offset+header)
		_, _ = sum.Write(meta[:sumAt])
		if err != nil || sum.Sum64() != binary.NativeEndian.Uint64(meta[sumAt:]) {
			return fmt.Errorf("%w, or is not a Lockstep store: a meta page is not sound", ErrDamaged)
		}
		offset = int64(binary.NativeEndian.Uint32(meta[pageSizeAt:]))
		if info, err := f.Stat(); err != nil || info.Size() < offset*int64(binary.NativeEndian.Uint64(meta[pagesAt:])) {
			return fmt.Errorf("%w: the file is cut short", ErrDamaged)
		}
	}
	return nil
}
