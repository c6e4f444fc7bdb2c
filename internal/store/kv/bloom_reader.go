package kv

import "hash/maphash"

const (
	// keysPerWord lets about one absent key in a hundred through a full Bloom filter.
	keysPerWord           = 4
	leastWords, mostWords = 1 << 12, 1 << 22
	// learningStep is how many keys a Bloom filter learns for each one that it could not rule out.
	learningStep = 256
)

// BloomReader is a Reader that knows, without asking the one below, that most absent keys
// or groups of one span are absent. It learns the span a little at a time, so it is of use
// from the start and never makes a caller wait. It is not safe for concurrent use.
//
// Every key that the Reader below gains must be passed to Note.
type BloomReader struct {
	Reader
	span Span
	// unread is the end of the span, which the words do not cover yet.
	unread Span
	seed   maphash.Seed
	words  []uint64
	// keys counts all that the words hold, deleted ones too, and learned those that were read from below.
	keys, learned int
}

// NewBloomReader returns a BloomReader for a span of below, which has about so many keys.
func NewBloomReader(below Reader, span Span, keys int) *BloomReader {
	s := &BloomReader{Reader: below, span: span, seed: maphash.MakeSeed()}
	s.restart(max(3*keys/keysPerWord, leastWords))
	return s
}

func (s *BloomReader) restart(words int) {
	s.words, s.keys, s.learned, s.unread = make([]uint64, words), 0, 0, s.span
}

// makeRoom forgets the deleted keys. It grows only if that has been too little, or a span
// of constant size would take ever more memory as its keys come and go.
func (s *BloomReader) makeRoom() {
	switch room := keysPerWord * len(s.words); {
	case s.keys <= room:
	case s.learned <= room/2:
		s.restart(len(s.words))
	case len(s.words) < mostWords:
		s.restart(min(3*len(s.words), mostWords))
	case s.keys > 2*s.learned:
		s.restart(mostWords)
	}
}

func (s *BloomReader) place(key string) (word *uint64, bits uint64) {
	if n := group(key); n > 0 {
		key = key[:n]
	}
	h := maphash.String(s.seed, key)
	return &s.words[(h>>24)%uint64(len(s.words))], 1<<(h&63) | 1<<(h>>6&63) | 1<<(h>>12&63) | 1<<(h>>18&63)
}

// Note tells of keys that may have been set.
func (s *BloomReader) Note(keys ...string) {
	for _, key := range keys {
		if !s.span.Holds(key) {
			continue
		}
		if word, bits := s.place(key); *word&bits != bits {
			*word |= bits
			s.keys++
		}
	}
}

// lacks reports whether a key, or else its whole group, is known to be absent.
func (s *BloomReader) lacks(key string) (bool, error) {
	if !s.span.Holds(key) {
		return false, nil
	}
	if s.makeRoom(); s.unread.Holds(key) {
		return false, s.learn()
	}
	word, bits := s.place(key)
	return *word&bits != bits, nil
}

func (s *BloomReader) lacksSpan(span Span) (bool, error) {
	if groupOfSpan(span) == 0 {
		return false, nil
	}
	return s.lacks(span.Start)
}

// Get implements Reader.
func (s *BloomReader) Get(key string) (string, bool, error) {
	if absent, err := s.lacks(key); absent || err != nil {
		return "", false, err
	}
	return s.Reader.Get(key)
}

// Scan implements Reader.
func (s *BloomReader) Scan(span Span, limit int) ([]Pair, bool, error) {
	if absent, err := s.lacksSpan(span); absent || err != nil {
		return nil, false, err
	}
	return s.Reader.Scan(span, limit)
}

// Visit implements Reader.
func (s *BloomReader) Visit(span Span, visit Visitor) error {
	if absent, err := s.lacksSpan(span); absent || err != nil {
		return err
	}
	return s.Reader.Visit(span, visit)
}

func (s *BloomReader) learn() error {
	pairs, more, err := s.Reader.Scan(s.unread, learningStep)
	if err != nil {
		return err
	}
	for _, pair := range pairs {
		s.Note(pair.Key)
	}
	if s.learned += len(pairs); more {
		s.unread = s.unread.After(pairs[len(pairs)-1].Key)
	} else {
		s.unread = Span{}
	}
	return nil
}
