package wire

// Inquiry asks a member how it stands, before a change of members or when it has long been silent.
type Inquiry struct {
	_ struct{} `cbor:",toarray"`
	// Leave says that the member is about to be removed. For a while it takes no new transactions.
	Leave bool
}

// Standing answers an Inquiry.
type Standing struct {
	_        struct{} `cbor:",toarray"`
	Height   uint64   // of its chain
	Abstains bool
	Owed     uint64 // transactions of its own clients that are not yet confirmed
}

func (i *Inquiry) content() (kind, any)  { return kindInquiry, i }
func (s *Standing) content() (kind, any) { return kindStanding, s }

func (i Inquiry) frame() (Frame, error)  { return &i, nil }
func (s Standing) frame() (Frame, error) { return &s, nil }
