//! Small helpers over `minicbor`.

use minicbor::Encode;

pub(crate) fn to_vec(value: &impl Encode<()>) -> Vec<u8> {
    minicbor::to_vec(value).expect("writing to a vector cannot fail")
}
