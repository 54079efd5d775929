// Package store is a node's stable storage: checksummed records in a bbolt file, written once each.
// Writers that arrive together share one transaction, and so one pair of disk syncs.
package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	stdsync "sync"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// Version is the newest version of the format. A file has version 1 until it gets a record in pieces.
const Version = 2

// ErrDamaged is in the error for a file that is not as a node left it.
var ErrDamaged = errors.New("the store is damaged")

// ErrNoStore is an [ErrDamaged] for a file that shows no sign of ever having been a store.
var ErrNoStore = fmt.Errorf("%w, if it is a Lockstep store at all", ErrDamaged)

var (
	metaBucket, logBucket          = []byte("meta"), []byte("log")
	versionKey, ownerKey, countKey = []byte("version"), []byte("owner"), []byte("count")
	castagnoli                     = crc32.MakeTable(crc32.Castagnoli)
)

// Key places a record in the history of an instance.
type Key struct{ Instance, Slot uint64 }

// bytes is the instance without its last byte, the slot, and then that byte. Neighbouring instances
// that run at once thus write to the same few pages, and not to one each.
func (k Key) bytes() []byte {
	key := binary.BigEndian.AppendUint64(make([]byte, 0, 16), k.Instance)
	return append(binary.BigEndian.AppendUint64(key[:7], k.Slot), byte(k.Instance))
}

func keyFrom(key []byte) Key {
	return Key{binary.BigEndian.Uint64(key)&^0xff | uint64(key[15]), binary.BigEndian.Uint64(key[7:])}
}

// Record is a key with its data.
type Record struct {
	Key
	Data []byte
}

// Store is an open file. It is safe for concurrent use.
type Store struct {
	Owner   []byte            // what the file was created with
	Notes   map[string][]byte // as they were on opening
	path    string
	db      *bbolt.DB
	commits atomic.Int64

	writing stdsync.Mutex // held for a whole transaction
	mu      stdsync.Mutex
	pending *batch
	failed  error // guarded by writing
}

type batch struct {
	records []Record
	done    chan struct{}
	err     error
}

func seal(key, data []byte) []byte {
	sum := crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, data)
	return binary.BigEndian.AppendUint32(append(make([]byte, 0, len(data)+4), data...), sum)
}

// unseal returns a copy of the data, or false if the checksum is wrong.
func unseal(key, sealed []byte) ([]byte, bool) {
	if len(sealed) < 4 {
		return nil, false
	}
	again := seal(key, sealed[:len(sealed)-4])
	return again[:len(again)-4], string(again) == string(sealed)
}

// Inspect opens a file for reading, after checking all of it. It never writes to the file.
func Inspect(path string) (*Store, error) {
	s := &Store{path: path}
	if err := s.verify(); err != nil {
		if s.db != nil {
			_ = s.db.Close() // it was only read
		}
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

// Open opens a file for writing, and creates it for owner if there is none. An existing file is first
// inspected and its owner given to accept, so one that is refused is left untouched.
func Open(path string, owner []byte, accept func(owner []byte) error) (*Store, error) {
	if !Exists(path) {
		if err := create(path, owner); err != nil {
			return nil, fmt.Errorf("cannot create %s: %w", path, err)
		}
	}
	s, err := Inspect(path)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(accept(s.Owner), s.Close()); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err := s.open(&bbolt.Options{}); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	// A killed node may have left its last write visible but not yet on disk.
	if err := s.db.Sync(); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot write to %s: %w", path, err), s.Close())
	}
	return s, nil
}

func (s *Store) open(options *bbolt.Options) (err error) {
	options.Timeout = time.Second
	s.db, err = bbolt.Open(s.path, 0o600, options)
	if errors.Is(err, bolterrors.ErrTimeout) {
		if options.ReadOnly {
			return errors.New("a running node has the store open")
		}
		return errors.New("something is reading the store, as an audit does, or another start of its node has just taken it")
	}
	return err
}

func putNumber(b *bbolt.Bucket, key []byte, n uint64) error {
	return b.Put(key, seal(key, binary.BigEndian.AppendUint64(nil, n)))
}

func getNumber(b *bbolt.Bucket, key []byte) (uint64, bool) {
	data, ok := unseal(key, b.Get(key))
	if !ok || len(data) != 8 {
		return 0, false
	}
	return binary.BigEndian.Uint64(data), true
}

// Get returns a record's data, or nil if there is none.
func (s *Store) Get(k Key) (data []byte, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		key := k.bytes()
		if sealed := tx.Bucket(logBucket).Get(key); sealed != nil {
			var ok bool
			data, ok = record(tx, key, sealed)
			if !ok {
				return fmt.Errorf("%s: %w: a record fails its checksum", s.path, ErrDamaged)
			}
		}
		return nil
	})
	return data, err
}

// Each visits the records, each instance's in the order of their slots.
func (s *Store) Each(visit func(Record) error) error {
	return s.db.View(func(tx *bbolt.Tx) error {
		return tx.Bucket(logBucket).ForEach(func(key, sealed []byte) error {
			data, ok := record(tx, key, sealed)
			if !ok || len(key) != 16 {
				return fmt.Errorf("%w: a record fails its checksum", ErrDamaged)
			}
			return visit(Record{keyFrom(key), data})
		})
	})
}

// Range lists an instance's records with slots from one up to another, which it leaves out.
func (s *Store) Range(instance, from, to uint64) (records []Record, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		for c := tx.Bucket(logBucket).Cursor(); from < to; {
			key, sealed := c.Seek(Key{instance, from}.bytes())
			if key == nil || keyFrom(key).Instance>>8 != instance>>8 || keyFrom(key).Slot >= to {
				break
			}
			k := keyFrom(key)
			from = k.Slot
			if k.Instance >= instance {
				from++
			}
			if k.Instance == instance {
				data, ok := record(tx, key, sealed)
				if !ok {
					return fmt.Errorf("%s: %w: a record fails its checksum", s.path, ErrDamaged)
				}
				records = append(records, Record{k, data})
			}
		}
		return nil
	})
	return records, err
}

// Put returns once the records are on disk. After one failure every later call fails too, because
// what reached the disk is then unknown.
func (s *Store) Put(records []Record) error {
	s.mu.Lock()
	b, leads := s.pending, s.pending == nil
	if leads {
		b = &batch{done: make(chan struct{})}
		s.pending = b
	}
	b.records = append(b.records, records...)
	s.mu.Unlock()
	if !leads {
		<-b.done
		return b.err
	}

	s.writing.Lock() // others join the batch for as long as the transaction before it lasts
	defer s.writing.Unlock()
	s.mu.Lock()
	s.pending = nil
	s.mu.Unlock()
	if s.failed == nil {
		if err := s.db.Update(b.write); err != nil {
			s.failed = fmt.Errorf("cannot write to %s: %w", s.path, err)
		}
		s.commits.Add(1)
	}
	b.err = s.failed
	close(b.done)
	return b.err
}

func (b *batch) write(tx *bbolt.Tx) error {
	log, meta := tx.Bucket(logBucket), tx.Bucket(metaBucket)
	log.FillPercent = 0.9 // keys mostly rise
	for _, r := range b.records {
		key := r.bytes()
		if log.Get(key) != nil {
			return fmt.Errorf("record %d of instance %d is already written", r.Slot, r.Instance)
		}
		sealed, err := sealRecord(tx, key, r.Data)
		if err = cmp.Or(err, log.Put(key, sealed)); err != nil {
			return err
		}
	}
	count, _ := getNumber(meta, countKey) // checked on opening
	return putNumber(meta, countKey, count+uint64(len(b.records)))
}

// Note writes something small that is no record, in place of what it had under that name.
func (s *Store) Note(name string, data []byte) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if key := []byte(notePrefix + name); s.failed == nil {
		if err := s.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket(metaBucket).Put(key, seal(key, data)) }); err != nil {
			s.failed = fmt.Errorf("cannot write to %s: %w", s.path, err)
		}
	}
	return s.failed
}

const notePrefix = "note "

// Instances lists those that have a slot 0, in order.
func (s *Store) Instances() (ids []uint64, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		c := tx.Bucket(logBucket).Cursor()
		for key, _ := c.First(); key != nil; {
			switch k := keyFrom(key); {
			case k.Slot == 0:
				ids = append(ids, k.Instance)
				key, _ = c.Next()
			case k.Instance|0xff == math.MaxUint64:
				return nil
			default:
				key, _ = c.Seek(Key{Instance: (k.Instance | 0xff) + 1}.bytes())
			}
		}
		return nil
	})
	return ids, err
}

// Commits is the number of transactions written since Open.
func (s *Store) Commits() int64 { return s.commits.Load() }

// Close releases the file.
func (s *Store) Close() error { return s.db.Close() }
