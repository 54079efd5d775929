package store

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"go.etcd.io/bbolt"
)

// verify opens s read-only, and checks every page and record.
func (s *Store) verify() (err error) {
	file, err := os.Open(s.path)
	if err != nil {
		return errors.Unwrap(err)
	}
	defer func() {
		if r := recover(); r != nil {
			err = damagef("an entry of a page points outside it")
		}
		_ = file.Close() // only read from
	}()
	p := &pages{file: file}
	if err := p.readMeta(); err != nil {
		if !p.hasMagic() {
			return fmt.Errorf("%w: it has no meta page", ErrNoStore)
		}
		return err
	}
	// Opening reads only the meta pages, and takes the lock that keeps a running node from changing the rest.
	if err := s.open(&bbolt.Options{ReadOnly: true}); err != nil {
		return err
	}
	if err := p.check(); err != nil {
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
		found++
		if found > 1 && bytes.Compare(r.bytes(), last.bytes()) <= 0 {
			return damagef("its records are out of order")
		}
		last = r.Key
		return nil
	}); err != nil {
		return err
	}
	if found != count {
		return damagef("it has %d records, and %d were written", found, count)
	}
	return s.db.View(func(tx *bbolt.Tx) (first error) {
		for err := range tx.Check() {
			first = cmp.Or(first, damagef("%v", err))
		}
		return first
	})
}

func (s *Store) readMeta(tx *bbolt.Tx) (count uint64, _ error) {
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return 0, fmt.Errorf("%w: it has no header", ErrNoStore)
	}
	version, hasVersion := getNumber(meta, versionKey)
	if hasVersion && (version < 1 || version > Version) {
		return 0, fmt.Errorf("the store has format version %d, and this release reads versions 1 to %d", version, Version)
	}
	count, hasCount := getNumber(meta, countKey)
	owner, hasOwner := unseal(ownerKey, meta.Get(ownerKey))
	if !hasVersion || !hasCount || !hasOwner || tx.Bucket(logBucket) == nil {
		return 0, damagef("its header is not whole")
	}
	s.Owner, s.Notes = owner, map[string][]byte{}
	return count, meta.ForEach(func(key, sealed []byte) error {
		data, ok := unseal(key, sealed)
		if name, isNote := strings.CutPrefix(string(key), notePrefix); isNote {
			s.Notes[name] = data
		}
		if !ok {
			return damagef("a note fails its checksum")
		}
		return nil
	})
}
