package search

import (
	"errors"
	"sync/atomic"

	"github.com/samber/lo"

	"github.com/lockstep/lockstep/internal/core"
	"github.com/lockstep/lockstep/internal/intern"
)

// A node that has crashed keeps its state, which only properties can still read. A search takes it that they read no field past
// the input, and begins again each time that one does. So a crashed node is told from others by no more than matters.

var errRead = errors.New("a property reads a field that crashed nodes have forgotten")

// reads is what all the searches for one question have learnt.
type reads struct {
	fields []atomic.Bool
}

// unread lists the fields that a search may forget, or is nil for none.
func (r *reads) unread(p *core.Program) []bool {
	if r == nil || p.Faults.Omission || p.Once {
		return nil
	}
	return lo.Map(p.Fields, func(f core.Field, i int) bool {
		return p.Roles[f.Role].Budgeted && f.Hidden == "" && !r.fields[i].Load()
	})
}

// missed reports whether a property has read one of some fields.
func (r *reads) missed(unread []bool) bool {
	for i, forgotten := range unread {
		if forgotten && r.fields[i].Load() {
			return true
		}
	}
	return false
}

func (o *observer) needs(field int) {
	if o.Unread != nil && o.Unread[field] && (o.Iteration > 0 || o.Assumed != nil) {
		o.reads.fields[field].Store(true)
	}
}

// afterCall must come between a call of a property and any use of its result.
func (o *observer) afterCall() {
	o.CheckFollows()
	if o.strayed.Load() {
		panic(intern.Stopped{Err: errSliced})
	}
	if o.reads.missed(o.Unread) {
		panic(intern.Stopped{Err: errRead})
	}
}
