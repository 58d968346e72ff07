package store

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"sync"
)

// Table keeps values of type T, of any size, by name. A value is replaced whole or not at all.
// It is safe for concurrent use.
type Table[T any] struct {
	packing sync.Mutex
	medium  Medium
	kind    string
	mu      sync.RWMutex // a reader must not meet the removal of a value's pieces
}

// NewTable returns the table that has the given kind, a word, as the first part of its keys.
// T's JSON form is what is stored.
func NewTable[T any](m Medium, kind string) *Table[T] { return &Table[T]{medium: m, kind: kind} }

// A value is gzipped JSON. Its entry is the format version, a slot, a count of further pieces and
// the first piece. The further pieces alternate between two slots, so that a new value's are
// written while the old value is still whole.
const (
	entryHeader = 3
	maxPieces   = 256
)

type entry[T any] struct {
	Name  string `json:"name"`
	Value T      `json:"value"`
}

// key hashes the name, which can be longer than a NATS subject should be.
func (t *Table[T]) key(name string) string {
	sum := sha256.Sum256([]byte(name))
	return t.kind + "." + nameCode.EncodeToString(sum[:20])
}

func pieceKey(key string, slot byte, i int) string {
	return "piece." + key + "." + strconv.Itoa(int(slot)) + "." + strconv.Itoa(i)
}

// Put stores a value.
func (t *Table[T]) Put(ctx context.Context, name string, value T) error {
	packed, err := t.pack(entry[T]{name, value})
	if err != nil {
		return err
	}
	pieces := slices.Collect(slices.Chunk(packed, maxMessage-entryHeader))
	if len(pieces) > maxPieces {
		return fmt.Errorf("the %s %q is too large to store", t.kind, name)
	}
	return t.replace(ctx, name, func(key string, slot byte) error {
		for i, piece := range pieces[1:] {
			if err := t.medium.Put(ctx, pieceKey(key, slot, i), piece); err != nil {
				return err
			}
		}
		return t.medium.Put(ctx, key, append([]byte{formatVersion, slot, byte(len(pieces) - 1)}, pieces[0]...))
	})
}

// compressors saves making one for each value: each takes over a megabyte.
var compressors = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}

// pack takes one value at a time, so that a crowd of writers needs one compressor.
func (t *Table[T]) pack(e entry[T]) ([]byte, error) {
	t.packing.Lock()
	defer t.packing.Unlock()
	zw, _ := compressors.Get().(*gzip.Writer)
	defer compressors.Put(zw)
	var packed bytes.Buffer
	zw.Reset(&packed)
	err := errors.Join(json.NewEncoder(zw).Encode(e), zw.Close())
	return packed.Bytes(), err
}

// Delete removes a value, if there is one.
func (t *Table[T]) Delete(ctx context.Context, name string) error {
	return t.replace(ctx, name, func(key string, _ byte) error { return t.medium.Delete(ctx, key) })
}

// replace calls write with the free slot, and then removes the old value's pieces.
func (t *Table[T]) replace(ctx context.Context, name string, write func(key string, slot byte) error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := t.key(name)
	old, err := t.medium.Get(ctx, key)
	if len(old) < entryHeader {
		old = make([]byte, entryHeader)
	}
	if err == nil || errors.Is(err, ErrNotFound) {
		err = write(key, old[1]^1)
	}
	if err != nil {
		return fmt.Errorf("storing the %s %q: %w", t.kind, name, err)
	}
	for i := range int(old[2]) {
		// The change has been made. A piece left behind costs only space, until its slot is used again.
		_ = t.medium.Delete(ctx, pieceKey(key, old[1], i))
	}
	return nil
}

// Get returns a value, or [ErrNotFound].
func (t *Table[T]) Get(ctx context.Context, name string) (T, error) {
	e, err := t.read(ctx, t.key(name))
	if err != nil {
		err = fmt.Errorf("reading the stored %s %q: %w", t.kind, name, err)
	}
	return e.Value, err
}

// All returns every value.
func (t *Table[T]) All(ctx context.Context) (map[string]T, error) {
	keys, err := t.medium.Keys(ctx, t.kind)
	if err != nil {
		return nil, fmt.Errorf("listing each stored %s: %w", t.kind, err)
	}
	all := make(map[string]T, len(keys))
	for _, key := range keys {
		if e, err := t.read(ctx, key); err == nil {
			all[e.Name] = e.Value
		} else if !errors.Is(err, ErrNotFound) {
			return nil, fmt.Errorf("reading a stored %s: %w", t.kind, err)
		}
	}
	return all, nil
}

func (t *Table[T]) read(ctx context.Context, key string) (e entry[T], err error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	head, err := t.medium.Get(ctx, key)
	if err != nil {
		return e, err
	}
	if len(head) < entryHeader {
		return e, errDamaged
	}
	if err := checkVersion(head[0]); err != nil {
		return e, err
	}
	packed := head[entryHeader:]
	for i := range int(head[2]) {
		piece, err := t.medium.Get(ctx, pieceKey(key, head[1], i))
		if errors.Is(err, ErrNotFound) {
			return e, errDamaged
		} else if err != nil {
			return e, err
		}
		packed = append(packed, piece...)
	}
	var text []byte
	zr, err := gzip.NewReader(bytes.NewReader(packed))
	if err == nil {
		text, err = io.ReadAll(zr)
	}
	if err == nil {
		err = json.Unmarshal(text, &e)
	}
	if err != nil {
		return e, fmt.Errorf("%w: %w", errDamaged, err)
	}
	return e, nil
}
