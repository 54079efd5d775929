package store

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"os"
	"slices"
)

// bbolt trusts its file. Given a bad page it may read outside its mapping or loop without end, and
// given a bad meta page it falls back on the older one without a word, which would let a node forget its
// last write and send a second value on a channel. So the page structure is checked here first.

// Offsets and flags of version 2 of bbolt's file format, which is in the machine's byte order.
const (
	pageHeader, elementSize, bucketHeader = 16, 16, 16

	metaPageSize, metaRoot, metaFreelist, metaPages, metaTx, metaSum, metaLength = 8, 16, 32, 40, 48, 56, 64

	branchPage, leafPage, freelistPage, bucketElement = 0x01, 0x02, 0x10, 0x01
)

var native = binary.NativeEndian

type pages struct {
	file    *os.File
	size    uint64
	meta    []byte // the newer of the two
	claimed []bool
}

func damagef(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// hasMagic reports whether the file begins as one of bbolt's, or has the second meta page of one.
func (p *pages) hasMagic() bool {
	const magic = 0xed0cdaed
	return slices.ContainsFunc([]int64{0, 4 << 10, 16 << 10, 64 << 10}, func(page int64) bool {
		word := make([]byte, 4)
		_, err := p.file.ReadAt(word, page+pageHeader)
		return err == nil && native.Uint32(word) == magic
	})
}

// readMeta needs both meta pages to be sound, and the file to be as long as they say.
func (p *pages) readMeta() error {
	p.size, p.meta = 0, nil
	for range 2 {
		meta, sum := make([]byte, metaLength), fnv.New64a()
		_, err := p.file.ReadAt(meta, int64(p.size)+pageHeader)
		_, _ = sum.Write(meta[:metaSum])
		if err != nil || sum.Sum64() != native.Uint64(meta[metaSum:]) {
			return damagef("a meta page is not sound")
		}
		p.size = uint64(native.Uint32(meta[metaPageSize:]))
		if info, err := p.file.Stat(); err != nil || p.size == 0 || uint64(info.Size())/p.size < native.Uint64(meta[metaPages:]) {
			return damagef("the file is cut short")
		}
		if p.meta == nil || native.Uint64(meta[metaTx:]) > native.Uint64(p.meta[metaTx:]) {
			p.meta = meta
		}
	}
	return nil
}

// check claims each page once, as a node of a tree or as free. An offset that leaves its page panics,
// which the caller reports as damage.
func (p *pages) check() error {
	if err := p.readMeta(); err != nil {
		return err
	}
	p.claimed = make([]bool, native.Uint64(p.meta[metaPages:]))
	p.claimed[0], p.claimed[1] = true, true
	free, err := p.load(native.Uint64(p.meta[metaFreelist:]))
	if err != nil {
		return err
	}
	if native.Uint16(free[8:]) != freelistPage {
		return damagef("the list of free pages is not one")
	}
	count, ids := uint64(native.Uint16(free[10:])), free[pageHeader:]
	if count == 0xffff {
		count, ids = native.Uint64(ids), ids[8:]
	}
	for i := range count {
		if err := p.claim(native.Uint64(ids[8*i:])); err != nil {
			return err
		}
	}
	return p.tree(native.Uint64(p.meta[metaRoot:]))
}

func (p *pages) claim(id uint64) error {
	if id >= uint64(len(p.claimed)) || p.claimed[id] {
		return damagef("page %d is out of range or used twice", id)
	}
	p.claimed[id] = true
	return nil
}

// load claims and reads a page, with those that it overflows into.
func (p *pages) load(id uint64) ([]byte, error) {
	var page []byte
	for n := uint64(0); n == 0 || n <= uint64(native.Uint32(page[12:])); n++ {
		if err := p.claim(id + n); err != nil {
			return nil, err
		}
		page = append(page, make([]byte, p.size)...)
		if _, err := p.file.ReadAt(page[n*p.size:], int64((id+n)*p.size)); err != nil {
			return nil, err
		}
		if native.Uint64(page) != id {
			return nil, damagef("page %d has another's number", id)
		}
	}
	return page, nil
}

func (p *pages) tree(id uint64) error {
	page, err := p.load(id)
	if err != nil {
		return err
	}
	return p.elements(page)
}

func (p *pages) elements(page []byte) (err error) {
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) {
		return damagef("a page is neither a branch nor a leaf")
	}
	for i := 0; i < count && err == nil; i++ {
		e := page[pageHeader+i*elementSize : len(page) : len(page)]
		word := func(at int) int { return int(native.Uint32(e[at:])) }
		if kind == branchPage {
			_ = e[word(0) : word(0)+word(4)]
			err = p.tree(native.Uint64(e[8:]))
			continue
		}
		value := e[word(4)+word(8) : word(4)+word(8)+word(12)]
		switch {
		case word(0)&bucketElement == 0:
		case native.Uint64(value) != 0:
			err = p.tree(native.Uint64(value))
		default:
			err = p.elements(value[bucketHeader:]) // a small bucket is kept inline
		}
	}
	return err
}
