//! Avro's rules for names are stricter than what registries and serializers accept, and no name changes a record's bytes.
//! Debezium makes a namespace of any topic prefix, and a field of any column.

use std::sync::Once;

use apache_avro::AvroResult;
use apache_avro::validator::{self, EnumSymbolNameValidator, RecordFieldNameValidator};
use apache_avro::validator::{SchemaNameValidator, SchemaNamespaceValidator};

struct AnyName;

impl SchemaNameValidator for AnyName {
    /// Returns where the name begins, after its namespace.
    fn validate(&self, full_name: &str) -> AvroResult<usize> {
        Ok(full_name.rfind('.').map_or(0, |dot| dot + 1))
    }
}

impl SchemaNamespaceValidator for AnyName {
    fn validate(&self, _: &str) -> AvroResult<()> {
        Ok(())
    }
}

impl RecordFieldNameValidator for AnyName {
    fn validate(&self, _: &str) -> AvroResult<()> {
        Ok(())
    }
}

impl EnumSymbolNameValidator for AnyName {
    fn validate(&self, _: &str) -> AvroResult<()> {
        Ok(())
    }
}

/// The parser's rules are for the whole process, and can be set only before it is first used.
pub fn allow_any() {
    static SET: Once = Once::new();
    SET.call_once(|| {
        validator::set_schema_name_validator(Box::new(AnyName)).ok();
        validator::set_schema_namespace_validator(Box::new(AnyName)).ok();
        validator::set_record_field_name_validator(Box::new(AnyName)).ok();
        validator::set_enum_symbol_name_validator(Box::new(AnyName)).ok();
    });
}
