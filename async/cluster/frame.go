package cluster

import (
	"encoding/binary"
	"errors"
)

// The wire is pulled. For each instance that it runs, a node tells each sender how far it has got. That
// acknowledges all before, and permits MaxAhead iterations more. So a node is never sent what it has no
// room for, one slow instance holds up no other, and after a reconnect it simply asks again.

const (
	batchBytes    = 64 << 10 // a frame takes no further message once it has this much
	batchItems    = 1024     // nor once it has this many wants or messages
	maxFrameBytes = MaxMessageBytes + 2*batchBytes
)

// A frame is a row of varints: the number of wants and each one's fields, then the number of messages and
// each one's instance, position and length, with its CBOR payload after the length.
type frame struct {
	Wants    []want
	Messages []message
}

// A position counts steps from the start of an instance: iteration × steps + step.
type position = uint64

const maxPosition position = 1 << 56

type want struct {
	Instance uint64
	Epoch    uint64 // changes with each Run, which starts with an empty inbox
	From     position
	Done     bool
}

// A message does not name its sender: that is whoever holds the other end of the connection.
type message struct {
	Instance uint64
	At       position
	Payload  []byte // a value's own encoding, so that an ill-typed one spoils nothing around it
}

func (f frame) empty() bool { return len(f.Wants)+len(f.Messages) == 0 }

func (f frame) encode() []byte {
	data := make([]byte, 0, 64)
	put := func(numbers ...uint64) {
		for _, n := range numbers {
			data = binary.AppendUvarint(data, n)
		}
	}
	put(uint64(len(f.Wants)))
	for _, w := range f.Wants {
		var done uint64
		if w.Done {
			done = 1
		}
		put(w.Instance, w.Epoch, w.From, done)
	}
	put(uint64(len(f.Messages)))
	for _, m := range f.Messages {
		put(m.Instance, m.At, uint64(len(m.Payload)))
		data = append(data, m.Payload...)
	}
	return data
}

var errMalformed = errors.New("the frame is cut short, runs on, or has a number out of range")

// decodeFrame returns payloads that point into data.
func decodeFrame(data []byte) (f frame, _ error) {
	sound := true
	upTo := func(most uint64) uint64 {
		n, width := binary.Uvarint(data)
		sound = sound && width > 0 && n <= most
		if !sound {
			return 0
		}
		data = data[width:]
		return n
	}
	const anything = 1<<64 - 1
	for range upTo(batchItems) {
		f.Wants = append(f.Wants, want{upTo(anything), upTo(anything), upTo(maxPosition), upTo(1) == 1})
	}
	f.Messages = make([]message, upTo(batchItems))
	for i := range f.Messages {
		instance, at, length := upTo(anything), upTo(maxPosition), upTo(anything)
		if length > uint64(len(data)) {
			return frame{}, errMalformed
		}
		f.Messages[i], data = message{instance, at, data[:length]}, data[length:]
	}
	if !sound || len(data) > 0 {
		return frame{}, errMalformed
	}
	return f, nil
}
