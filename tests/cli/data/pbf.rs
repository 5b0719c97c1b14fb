//! Writes small `.osm.pbf` files: one element to a group, uncompressed, with each block's strings listed as met.

/// One block of a file. Blocks can be joined end to end.
pub struct Block {
    strings: Vec<u8>,
    string_count: u64,
    groups: Vec<u8>,
}

type Tags<'a> = [(&'a str, &'a str)];

fn varint(mut value: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
    bytes
}

fn zigzag(value: i64) -> u64 {
    (value << 1 ^ value >> 63) as u64
}

pub fn number(field: u64, value: u64) -> Vec<u8> {
    [varint(field << 3), varint(value)].concat()
}

pub fn bytes(field: u64, content: &[u8]) -> Vec<u8> {
    [&varint(field << 3 | 2), &varint(content.len() as u64), content].concat()
}

fn deltas(field: u64, ids: &[i64]) -> Vec<u8> {
    let steps = ids.iter().zip([0].iter().chain(ids)).flat_map(|(id, before)| varint(zigzag(id - before)));
    bytes(field, &steps.collect::<Vec<_>>())
}

impl Block {
    pub fn new() -> Self {
        Self { strings: bytes(1, b""), string_count: 1, groups: Vec::new() }
    }

    /// Adds an element of the kind that has this field number in a group.
    fn element(&mut self, kind: u64, mut fields: Vec<u8>, tags: &Tags) {
        for (key, value) in tags {
            for (field, text) in [(2, key), (3, value)] {
                self.strings.extend(bytes(1, text.as_bytes()));
                fields.extend(bytes(field, &varint(self.string_count)));
                self.string_count += 1;
            }
        }
        self.groups.extend(bytes(2, &bytes(kind, &fields)));
    }

    pub fn node(&mut self, id: i64, [lat, lon]: [f64; 2], tags: &Tags) {
        let fixed = |degrees: f64| zigzag((degrees * 1e7).round() as i64);
        self.element(1, [number(1, zigzag(id)), number(8, fixed(lat)), number(9, fixed(lon))].concat(), tags);
    }

    pub fn way(&mut self, id: u64, nodes: &[i64], tags: &Tags) {
        self.element(3, [number(1, id), deltas(8, nodes)].concat(), tags);
    }

    pub fn relation(&mut self, id: u64, ways: &[i64], tags: &Tags) {
        let (roles, kinds) = (bytes(8, &vec![0; ways.len()]), bytes(10, &vec![1; ways.len()]));
        self.element(4, [number(1, id), roles, deltas(9, ways), kinds].concat(), tags);
    }

    pub fn finish(self) -> Vec<u8> {
        framed("OSMData", &bytes(1, &[bytes(1, &self.strings), self.groups].concat()))
    }
}

/// A block of this kind, as it stands in a file.
pub fn framed(kind: &str, blob: &[u8]) -> Vec<u8> {
    let header = [bytes(1, kind.as_bytes()), number(3, blob.len() as u64)].concat();
    [&(header.len() as u32).to_be_bytes()[..], &header, blob].concat()
}
