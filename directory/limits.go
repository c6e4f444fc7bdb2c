package directory

// Input past a limit is refused with [ErrLimitExceeded].
const (
	// MaxTransactionSize bounds the bytes of names and values in one transaction.
	MaxTransactionSize = 64 << 20
	// MaxValueSize bounds the bytes of one attribute value.
	MaxValueSize = 16 << 20
	// MaxDNSize bounds the bytes of a distinguished name.
	MaxDNSize = 16 << 10
	// MaxFilterDepth bounds how deeply and, or and not may nest in a filter.
	MaxFilterDepth = 100
)

// CheckLimits refuses a transaction that is too large, or that holds a name or
// a value that is too large. It allocates nothing unless it fails.
func CheckLimits(changes ...Change) error {
	total := 0
	for i := range changes {
		c := &changes[i]
		if max(len(c.DN), len(c.NewRDN)+len(c.NewParent)) > MaxDNSize {
			return errDNTooLong()
		}
		total += len(c.DN) + len(c.NewRDN) + len(c.NewParent) + len(c.Condition)
		for _, a := range c.Attributes {
			size, err := checkedSize(c.DN, a)
			if err != nil {
				return err
			}
			total += size
		}
		for _, m := range c.Mods {
			size, err := checkedSize(c.DN, m.Attribute)
			if err != nil {
				return err
			}
			total += size
		}
		if total > MaxTransactionSize {
			return &Error{Code: ErrLimitExceeded, Message: "the transaction is larger than the limit of 64 MiB; split it"}
		}
	}
	return nil
}

func checkedSize(dn string, a Attribute) (int, error) {
	size := len(a.Name)
	for _, v := range a.Values {
		if len(v) > MaxValueSize {
			return 0, &Error{Code: ErrLimitExceeded, DN: dn, Message: "a value of " + a.Name + " is larger than the limit of 16 MiB"}
		}
		// The extra byte keeps a flood of empty values from counting as nothing.
		size += len(v) + 1
	}
	return size, nil
}

func errDNTooLong() error {
	return &Error{Code: ErrLimitExceeded, Message: "a DN is longer than the limit of 16 KiB"}
}
