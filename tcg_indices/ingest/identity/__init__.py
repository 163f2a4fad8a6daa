"""The identify phase: says which printing a name or an id means.

`matching` answers that for one name and the catalogue. `identify` asks it for a source, after
`deriving` has made the printings that no table lists. `collection` and `counterparts` ask it for a
reading in collectors' words too, which `everyday` makes from the printings' `descriptions`.
"""
