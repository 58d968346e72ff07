package store

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"
	"time"
)

const fileSize = 4_000_000

func logFiles(dir string) streamFiles { return filesOfStream(dir, streamConfig("NETCONF").Name) }

func addMany(t *testing.T, o *opened, bytes int) {
	t.Helper()
	for range bytes / 400_000 {
		o.add(t, 400_000)
	}
}

// misframedStore returns a stopped store of this size, with the first message of some files damaged.
func misframedStore(t *testing.T, size int, files ...uint64) string {
	t.Helper()
	dir := t.TempDir()
	o := openAll(t, dir)
	addMany(t, o, size)
	o.stop(t)
	for _, n := range files {
		check(t, damages["misframed"](logFiles(dir).file(n), nil))
	}
	return dir
}

// The oracle is the index that the server writes when it stops in the same state.
func TestAnIndexIsBroughtUpToDateAsTheServerWould(t *testing.T) {
	trim := func(t *testing.T, o *opened, size uint64) {
		check(t, o.Maintain(t.Context(), Retention{time.Hour, size}))
	}
	for name, c := range map[string]struct {
		between func(*testing.T, string)
		after   func(*testing.T, *opened)
		unread  int
	}{
		"nothing new":          {nil, func(*testing.T, *opened) {}, 2},
		"more in the one file": {nil, func(t *testing.T, o *opened) { o.add(t, 10) }, 2},
		"further files":        {nil, func(t *testing.T, o *opened) { addMany(t, o, 2*fileSize) }, 2},
		"after a trim":         {nil, func(t *testing.T, o *opened) { trim(t, o, 5<<20); addMany(t, o, fileSize) }, 1},
		"with holes": {func(t *testing.T, dir string) {
			for _, n := range []uint64{2, 3} {
				data := must(os.ReadFile(logFiles(dir).file(n)))
				data[600_000] ^= 1
				check(t, os.WriteFile(logFiles(dir).file(n), data, 0o600))
			}
			openAll(t, dir).stop(t)
		}, func(t *testing.T, o *opened) { addMany(t, o, fileSize) }, 2},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			o := openAll(t, dir)
			addMany(t, o, 5*fileSize/2)
			if o.stop(t); c.between != nil {
				c.between(t, dir)
			}
			o = openAll(t, dir)
			c.after(t, o)
			want, killed := o.sequences(t), copyOf(t, dir)
			o.stop(t)

			files := logFiles(killed)
			newest := files.file(slices.Max(must(files.list())))
			whole := must(os.ReadFile(newest))
			check(t, os.WriteFile(newest, append(whole, whole[:100]...), 0o600)) // an interrupted write
			time.Sleep(duplicatesWindow)                                         // or the files would count as recent
			m := mender{streamFiles: files, log: quiet}
			if check(t, m.mendMessages()); len(m.unread) != c.unread {
				t.Errorf("the start has passed over %d files, want %d", len(m.unread), c.unread)
			}
			ours, _ := parseIndex(files.name, must(os.ReadFile(files.index())))
			written := must(os.ReadFile(logFiles(dir).index()))
			theirs, _ := parseIndex(files.name, written)
			if ours == nil || theirs == nil {
				t.Fatalf("the server's index starts with %x; has its format changed?", written[:2])
			}
			ours.subject.firstFile = theirs.subject.firstFile // a hint, which the server moves on when it likes
			if !bytes.Equal(ours.encode(files.name), written) {
				t.Errorf("the index is\n%+v\nand the server's\n%+v", ours, theirs)
			}
			o = openAll(t, killed)
			if next := o.add(t, 0); !slices.Equal(o.sequences(t), append(want, next)) || next != slices.Max(want)+1 {
				t.Errorf("the log holds %v, and had %v", o.sequences(t), want)
			}
		})
	}
}

// A crash within a trim leaves the index from before it.
func TestAnIndexFromBeforeATrimIsNotBelieved(t *testing.T) {
	for name, size := range map[string]uint64{"files removed": 3 << 20, "a file rewritten": 7 << 20, "removals noted": 9 << 20} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			o := openAll(t, dir)
			addMany(t, o, 5*fileSize/2)
			o.stop(t)
			old := must(os.ReadFile(logFiles(dir).index()))
			o = openAll(t, dir)
			check(t, o.Maintain(t.Context(), Retention{time.Hour, size}))
			want, killed := o.sequences(t), copyOf(t, dir)
			check(t, os.WriteFile(logFiles(killed).index(), old, 0o600))
			o = openAll(t, killed)
			if got := o.sequences(t); want[0] == 1 || !slices.Equal(got, want) || len(o.lines.Lines("level=ERROR")) > 0 {
				t.Errorf("the log holds %v, and had %v; it logged:\n%s", got, want, o.lines.String())
			}
		})
	}
}

func TestNoWriteFailsWhileAnOlderFileIsMended(t *testing.T) {
	t.Parallel()
	dir := misframedStore(t, 5*fileSize/2, 2)
	if got := openAll(t, copyOf(t, dir)).sequences(t); len(got) != 24 { // the server itself reads the files of the last moment
		t.Errorf("straight after the stop the log holds %v", got)
	}
	time.Sleep(duplicatesWindow)
	o := openAll(t, dir)
	if len(o.lines.Lines()) > 0 {
		t.Fatalf("the start has read the file:\n%s", o.lines.String())
	}
	read := make(chan error, 1)
	go func() {
		_, err := o.Read(t.Context(), 14)
		read <- err
	}()
	var last uint64
	for len(read) == 0 || last == 0 {
		last = o.add(t, 0)
	}
	check(t, errors.Join(<-read, o.things.Put(t.Context(), "a", "b")))
	if got := o.sequences(t); len(got) != int(last)-1 || len(o.lines.Lines("a file of the store is damaged")) != 1 {
		t.Errorf("of %d records the log holds %v; it logged:\n%s", last, got, o.lines.String())
	}
}

// The server reads the files that it removes, and its index then has counts that disagree.
func TestATrimOverADamagedFileCostsNothingOfAnother(t *testing.T) {
	t.Parallel()
	dir := misframedStore(t, 11*fileSize/2, 2, 5)
	time.Sleep(duplicatesWindow)
	o := openAll(t, dir)
	check(t, o.messages.Trim(t.Context(), 25))
	o.stop(t)
	if got := openAll(t, dir).sequences(t); len(got) != 55-24-1 {
		t.Errorf("the log holds %v", got)
	}
}

func FuzzIndex(f *testing.F) {
	x := &index{messages: 1, subject: &indexedSubject{name: "s"}, files: []indexedFile{{number: 1}}}
	seed := x.encode("stream")
	f.Add(seed[:len(seed)-len(x.lastHash)])
	f.Fuzz(func(t *testing.T, data []byte) {
		x, ok := parseIndex("stream", append(data, hashOf("stream", data)...))
		if !ok {
			return
		}
		if again, ok := parseIndex("stream", x.encode("stream")); !ok || !slices.Equal(again.files, x.files) || again.last != x.last {
			t.Errorf("%+v comes back as %+v", x, again)
		}
	})
}
