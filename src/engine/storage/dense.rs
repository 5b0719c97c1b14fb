//! Numbers that index flat arrays.

/// A number from a dense range that starts at 0.
pub trait Dense: Copy + Send + Sync {
    /// The number as a position in an array or a bit set.
    fn index(self) -> usize;

    fn from_index(index: usize) -> Self;

    /// The first `count` numbers.
    fn all(count: usize) -> impl ExactSizeIterator<Item = Self> + DoubleEndedIterator + Clone {
        (0..count).map(Self::from_index)
    }
}

impl Dense for u32 {
    #[inline]
    fn index(self) -> usize {
        self as usize
    }

    #[inline]
    fn from_index(index: usize) -> Self {
        index as Self
    }
}

macro_rules! dense_number {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $name {
            /// The number as a position in an array or a bit set.
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl Dense for $name {
            #[inline]
            fn index(self) -> usize {
                self.0 as usize
            }

            #[inline]
            fn from_index(index: usize) -> Self {
                Self(index as u32)
            }
        }
    };
}

dense_number! {
    /// A user's number. It follows the order of arrival, so no result may depend on it.
    UserIx
}

dense_number! {
    /// A place's number, whether or not the place is known. The same caution applies.
    PlaceIx
}
