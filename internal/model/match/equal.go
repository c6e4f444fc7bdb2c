package match

import "github.com/repnode/repnode/directory/filter"

// Equal returns the filter (attribute=value).
func Equal(attribute, value string) filter.Filter {
	return filter.Filter{Kind: filter.Equal, Attribute: attribute, Value: value}
}
