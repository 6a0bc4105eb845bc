<?xml version="1.0" encoding="utf-8"?>
<RegisterDescription xmlns="http://www.genicam.org/GenApi/Version_1_1"
    ModelName="FileCamera" VendorName="PushbroomSorter" StandardNameSpace="None"
    SchemaMajorVersion="1" SchemaMinorVersion="1" SchemaSubMinorVersion="0"
    MajorVersion="1" MinorVersion="0" SubMinorVersion="0"
    ProductGuid="6f1d3c52-7a40-4b7e-9d15-0c2e8a91b001" VersionGuid="6f1d3c52-7a40-4b7e-9d15-0c2e8a91b002">
  <Category Name="Root"><pFeature>Width</pFeature></Category>
  <IntReg Name="Width"><Address>0</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="Height"><Address>4</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="FormatRegister"><Address>8</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="PayloadSize"><Address>12</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="StartRegister"><Address>16</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="StopRegister"><Address>20</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="ExposureRegister"><Address>24</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="MotorShutter_PulseFwd"><Address>28</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="MotorShutter_PulseRev"><Address>32</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="ChunkEncoderValue"><Address>0</Address><Length>4</Length><AccessMode>RO</AccessMode><pPort>EncoderChunk</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <Float Name="ExposureTime"><pValue>ExposureRegister</pValue><Min>10</Min><Max>100000</Max></Float>
  <Command Name="AcquisitionStart"><pValue>StartRegister</pValue><CommandValue>1</CommandValue></Command>
  <Command Name="AcquisitionStop"><pValue>StopRegister</pValue><CommandValue>1</CommandValue></Command>
  <Enumeration Name="PixelFormat">
    <EnumEntry Name="Mono8"><Value>0x01080001</Value></EnumEntry>
    <EnumEntry Name="Mono10"><Value>0x01100003</Value></EnumEntry>
    <EnumEntry Name="Mono12"><Value>0x01100005</Value></EnumEntry>
    <EnumEntry Name="Mono14"><Value>0x01100025</Value></EnumEntry>
    <EnumEntry Name="Mono16"><Value>0x01100007</Value></EnumEntry>
    <EnumEntry Name="Mono10p"><Value>0x010A0046</Value></EnumEntry>
    <EnumEntry Name="Mono12p"><Value>0x010C0047</Value></EnumEntry>
    <EnumEntry Name="Mono10Packed"><Value>0x010C0004</Value></EnumEntry>
    <EnumEntry Name="Mono12Packed"><Value>0x010C0006</Value></EnumEntry>
    <EnumEntry Name="RGB8"><Value>0x02180014</Value></EnumEntry>
    <pValue>FormatRegister</pValue>
  </Enumeration>
  <IntReg Name="ModeRegister"><Address>36</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="DigitalGain"><Address>40</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="CorrectionRegister"><Address>44</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <IntReg Name="AberrationRegister"><Address>48</Address><Length>4</Length><AccessMode>RW</AccessMode><pPort>Device</pPort><Endianess>LittleEndian</Endianess></IntReg>
  <Enumeration Name="AcquisitionMode">
    <EnumEntry Name="Continuous"><Value>0</Value></EnumEntry>
    <EnumEntry Name="SingleFrame"><Value>1</Value></EnumEntry>
    <pValue>ModeRegister</pValue>
  </Enumeration>
  <Enumeration Name="Correction_Mode">
    <EnumEntry Name="Off"><Value>0</Value></EnumEntry>
    <EnumEntry Name="OffsetGain"><Value>1</Value></EnumEntry>
    <pValue>CorrectionRegister</pValue>
  </Enumeration>
  <Boolean Name="AberCorrection_Enable"><pValue>AberrationRegister</pValue></Boolean>
  <Port Name="Device"/>
  <Port Name="EncoderChunk"><ChunkID>E1</ChunkID></Port>
</RegisterDescription>
