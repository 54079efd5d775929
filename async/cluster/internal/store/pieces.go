package store

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"go.etcd.io/bbolt"
)

// A large value comes back in many records: as sent, as heard from each peer, and in each output. So a large record is cut where
// its own bytes say, which finds the same pieces wherever the value lies in it. Each is stored once, under its hash, and the
// record is the list of those.

var piecesBucket = []byte("pieces")

const (
	leastPiece, mostPiece = 4 << 10, 32 << 10
	largeRecord           = 16 << 10
)

// firstPiece is the length of that of data. The rolling hash depends on the last 64 bytes.
func firstPiece(data []byte) int {
	hash := uint64(0)
	for i, b := range data[:min(len(data), mostPiece)] {
		gear := (uint64(b) + 1) * 0x9e3779b97f4a7c15
		hash = hash<<1 + (gear^gear>>29)*0xbf58476d1ce4e5b9
		if i >= leastPiece && hash>>52 == 0 {
			return i
		}
	}
	return min(len(data), mostPiece)
}

// listKey is what a list of pieces is sealed with, which tells it from a whole record.
func listKey(key []byte) []byte { return slices.Concat(key, piecesBucket) }

func sealRecord(tx *bbolt.Tx, key, data []byte) ([]byte, error) {
	if len(data) < largeRecord {
		return seal(key, data), nil
	}
	pieces, err := tx.CreateBucketIfNotExists(piecesBucket)
	if err != nil {
		return nil, err
	}
	var list []byte
	for len(data) > 0 {
		piece := data[:firstPiece(data)]
		hash := sha256.Sum256(piece)
		list, data = append(list, hash[:]...), data[len(piece):]
		if pieces.Get(hash[:]) == nil {
			if err := pieces.Put(hash[:], piece); err != nil {
				return nil, err
			}
		}
	}
	return seal(listKey(key), list), putNumber(tx.Bucket(metaBucket), versionKey, Version)
}

// record returns a copy of a record's data, or false if it is not as it was written.
func record(tx *bbolt.Tx, key, sealed []byte) (data []byte, ok bool) {
	pieces := tx.Bucket(piecesBucket)
	if pieces == nil {
		return unseal(key, sealed)
	}
	list, ok := unseal(listKey(key), sealed)
	if !ok {
		return unseal(key, sealed)
	}
	for hash := range slices.Chunk(list, sha256.Size) {
		piece := pieces.Get(hash)
		if sum := sha256.Sum256(piece); !bytes.Equal(sum[:], hash) {
			return nil, false
		}
		data = append(data, piece...)
	}
	return data, true
}
