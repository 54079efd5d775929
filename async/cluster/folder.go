package cluster

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/lockstep/lockstep/async/internal/stored"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/async/cluster/internal/store"
	"github.com/lockstep/lockstep/internal/clusterfile"
	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/sync"
)

// A folder is the stores of one cluster's stopped nodes, open for reading.
type folder struct {
	notary
	protocols  []sync.AnyProtocol
	model      sync.AnyModel
	system     system
	file       *clusterfile.Cluster // nil if there is none beside the stores
	paths      map[string]string    // by node
	stores     []*holder
	lengths    map[uint64]int // by instance: the iterations that some node has begun
	passedOver []string       // the files that are named like a store, and are none of this cluster's
}

type holder struct {
	*store.Store
	role, index int
	lacks       error // why it can have no further record in the instance at hand, if it cannot
}

func openFolder(dir string, protocols []sync.AnyProtocol) (*folder, error) {
	f := &folder{protocols: protocols, paths: map[string]string{}, lengths: map[uint64]int{}}
	if err := f.readAll(dir); err != nil {
		f.close()
		return nil, err
	}
	return f, nil
}

func (f *folder) close() {
	for _, s := range f.stores {
		_ = s.Close() // only read from
	}
}

func (f *folder) readAll(dir string) (err error) {
	root := dir // so that errors name it as it was typed
	if info, err := os.Lstat(dir); err == nil && info.Mode()&fs.ModeSymlink != 0 {
		if root, err = filepath.EvalSymlinks(dir); err != nil {
			return err
		}
	}
	if err := f.readClusterFile(filepath.Join(root, clusterfile.Name)); err != nil {
		return err
	}
	unreadable := map[string]error{}
	err = filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() || filepath.Ext(path) != ".db" {
			return err
		}
		err = f.readStore(path)
		if errors.Is(err, store.ErrDamaged) {
			unreadable[path], err = err, nil
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, path := range slices.Sorted(maps.Keys(unreadable)) {
		if f.mayBeANodes(path, unreadable[path]) {
			return unsound(unreadable[path])
		}
		f.passedOver = append(f.passedOver, path)
	}
	if len(f.stores) == 0 {
		return fmt.Errorf("%s holds no node's store (*.db)", dir)
	}
	return nil
}

func (f *folder) readClusterFile(path string) error {
	if _, err := os.Stat(path); err != nil {
		return nil // the walk reports a folder that cannot be read
	}
	file, err := ReadFile(path, f.protocols...)
	if err != nil {
		return err
	}
	f.file = core.Open(file)
	f.adopt(file.model, f.file.ID, f.file.PublicKeys)
	return nil
}

func (f *folder) adopt(model sync.AnyModel, cluster string, keys map[string]ed25519.PublicKey) {
	p := core.Open(model)
	f.model, f.system = model, systemOf(p, cluster, keys)
	f.notary = newNotary(p, f.system, nil)
}

// mayBeANodes reports whether a file that cannot be read has the name of a node's store, or else has the form of a store while
// some node has none.
func (f *folder) mayBeANodes(path string, why error) bool {
	lacking := f.model == nil
	if f.model != nil {
		for _, role := range f.prog.Roles {
			for _, node := range lo.Times(role.Good(), role.Node) {
				name := node + ".db"
				if f.file != nil {
					name = filepath.Base(f.file.Nodes[node].Store)
				}
				if name == filepath.Base(path) {
					return true
				}
				lacking = lacking || f.paths[node] == ""
			}
		}
	}
	return lacking && !errors.Is(why, store.ErrNoStore)
}

func (f *folder) readStore(path string) error {
	s, err := store.Inspect(path)
	if err != nil {
		return err
	}
	h := &holder{Store: s}
	if h.role, h.index, err = f.ownerOf(path, s.Owner); err != nil {
		return errors.Join(err, s.Close())
	}
	f.stores = append(f.stores, h)
	slots := slotsPerIteration(f.prog)
	return s.Each(func(r store.Record) error {
		begun := (min(r.Slot, 1<<40) + slots - 1) / slots
		f.lengths[r.Instance] = max(f.lengths[r.Instance], int(begun), 1)
		return nil
	})
}

// ownerOf finds the node that a store belongs to. Without a cluster file, the first store says which cluster this is.
func (f *folder) ownerOf(path string, ownerData []byte) (role, index int, err error) {
	var o owner
	if err := decoder.Unmarshal(ownerData, &o); err != nil {
		return 0, 0, fmt.Errorf("%s: %w: %w", path, store.ErrDamaged, err)
	}
	if f.model == nil {
		model, err := sync.Rebuild(stored.With(f.protocols, o.System.Weights, nil), o.System.Protocol, o.System.Variant, o.System.Roles, o.System.Params)
		if err != nil {
			return 0, 0, fmt.Errorf("%s: %w", path, err)
		}
		f.adopt(model, o.System.Cluster, o.System.Keys)
	}
	if err := f.system.differs(o.System); err != nil && f.file != nil {
		return 0, 0, fmt.Errorf("%s does not belong with %s: %w", path, f.file.Path, err)
	} else if err != nil {
		return 0, 0, fmt.Errorf("%s does not belong with the others: %w", path, err)
	}
	p := f.prog
	if p.Certifies() && lo.SomeBy(p.NodeNames(), func(name string) bool { return len(o.System.Keys[name]) != ed25519.PublicKeySize }) {
		return 0, 0, fmt.Errorf("%s: %w: it lacks a node's public key", path, store.ErrDamaged)
	}
	if other, twice := f.paths[o.Node]; twice {
		return 0, 0, fmt.Errorf("%s and %s are both the store of %s", other, path, o.Node)
	}
	role, index, err = p.NodeNamed(o.Node)
	if err == nil {
		_, err = p.GoodNode(p.Roles[role].Name, index)
	}
	if err != nil {
		return 0, 0, fmt.Errorf("%s: %w", path, err)
	}
	f.paths[o.Node] = path
	return role, index, nil
}
